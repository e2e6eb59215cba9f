"""What several algorithms share: margins, crossings, filters, propagators and optimisers."""
