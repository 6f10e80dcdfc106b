type Write = (fields: object, message: string) => void;

/** What the inner layers need of the logger. */
export interface Log {
  info: Write;
  warn: Write;
  error: Write;
}
