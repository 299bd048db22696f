"""The l-bits: their couplings, their profiles, and the eigenstates that they label."""
