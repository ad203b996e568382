"""Small tools that any part may use. They import no other part."""
