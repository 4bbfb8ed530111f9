"""When a series will next be observed, judged from its own dates and from an exchange's."""
