"""The alternation of Gengler, Tijani and Wiggans: herd by herd, then across the pedigree."""
