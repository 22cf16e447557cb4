"""The rules by which sqllogictest renders, sorts, hashes and compares a result."""
