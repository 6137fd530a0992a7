"""The evidence that mcsim's figures are right: `make validate`. docs/validation.md describes it."""
