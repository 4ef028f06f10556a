"""How images are formed and measured: projection, the CTF, Fourier tools, particle size and the FSC."""
