"""The Barles-Souganidis conditions, checked for one problem on the stencil that is emitted."""
