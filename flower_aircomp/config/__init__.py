"""The one declaration of each setting and of each metric."""
