"""The problem as a generated module states it, before any grid."""
