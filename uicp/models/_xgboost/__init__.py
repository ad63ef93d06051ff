"""What the models that are built on XGBoost share."""
