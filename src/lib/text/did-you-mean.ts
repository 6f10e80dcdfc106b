import { distance } from 'fastest-levenshtein';

/** A name without what varies between its spellings: `SECRET_ID`, `secretId` and `Secret Id` are one. */
export const fold = (word: string): string => word.toLowerCase().replace(/[_ -]/g, '');

/** The known word that `typed` is probably a slip for. */
function closestWord(typed: string, known: Iterable<string>): string | undefined {
  if (typed.length > 64) return undefined;
  let best: string | undefined;
  let bestDistance = Math.max(3, typed.length / 3 + 1);
  for (const word of known) {
    const edits = distance(fold(typed), fold(word));
    if (edits < bestDistance) [best, bestDistance] = [word, edits];
  }
  return best;
}

export function didYouMean(typed: string, known: Iterable<string>): string {
  const word = closestWord(typed, known);
  return word === undefined ? '' : ` (did you mean "${word}"?)`;
}
