"""The controller's step as C99, written from the same traced graph as its ONNX file.

A library's generator, emx-onnx-cgen, gives C that passes the test vectors too. But it gives every value memory of its
own, 161 kB of stack for 8 channels, where a board may have 128 kB in all. Here values are views of one scratch array
whose places are reused, zeros in weights are left out, and weights of half precision are stored as such.
"""
