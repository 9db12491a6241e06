"""What the user says: domains, operators, θ laws and problems, checked as they are made."""
