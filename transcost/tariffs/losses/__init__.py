"""The losses: who bears them, and the marginal loss factors."""
