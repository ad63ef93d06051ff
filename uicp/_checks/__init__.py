"""The checks that refuse a likely mistake before any model is trained."""
