export type Environment = Readonly<Record<string, string | undefined>>;

/** The first of these variables that holds more than white space. */
export function variable(env: Environment, ...names: string[]): string | undefined {
  return names.map((name) => env[name]?.trim()).find(Boolean);
}
