/** Someone else's text, made short and free of anything that a terminal or a log reader would act on. */
export function printable(text: string, limit = 80): string {
  const short = text.length > limit ? `${text.slice(0, limit)}…` : text;
  return short.toWellFormed().replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\uFFFE\uFFFF]/gu, '\uFFFD');
}

export function quoted(text: string): string {
  return `"${printable(text)}"`;
}
