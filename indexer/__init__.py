"""Files and the catalogue. Nothing here is public: programs import ``coverdex``."""
