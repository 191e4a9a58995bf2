boundary: unknown
