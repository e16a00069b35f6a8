"""Rate expressions: parsed against an allow-list, analysed, and turned into generated code."""
