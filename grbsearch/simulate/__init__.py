"""Synthetic bursts and archives, and exact echoes in real bursts."""
