"""The paper's figures and numbers, computed anew."""
