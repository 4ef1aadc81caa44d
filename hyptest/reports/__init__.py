"""Records to sentences, tables, figures and documents."""
