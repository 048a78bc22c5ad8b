"""What each unit of a portfolio costs, from scenarios or from their compressed form."""
