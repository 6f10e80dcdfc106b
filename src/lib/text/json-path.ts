/** The value at a dotted path of a JSON text, if there is one. */
export function jsonAt(text: string, path: string): unknown {
  try {
    const steps = path.split('.').filter(Boolean);
    return steps.reduce<unknown>((value, key) => (value as Record<string, unknown>)[key], JSON.parse(text));
  } catch {
    return undefined;
  }
}

export function textAt(text: string, path: string): string | undefined {
  const value = jsonAt(text, path);
  return typeof value === 'string' && value !== '' ? value : undefined;
}
