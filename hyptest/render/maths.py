"""The parts of a formula's layout, which are defined in `blocks`."""

from hyptest.render.blocks import Digits, Fraction, Group, Maths, Name, Operator, Root, Scripts, Symbol

__all__ = ["Digits", "Fraction", "Group", "Maths", "Name", "Operator", "Root", "Scripts", "Symbol"]
