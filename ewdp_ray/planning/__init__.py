"""What a plan would do, from a stored run. It needs no sales, no Ray and no compiled code."""
