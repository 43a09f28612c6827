"""Trains small networks in NumPy (`mlp`), and writes them as TFLite files (`tflite_writer`)."""
