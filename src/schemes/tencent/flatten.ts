import { badRequest, bodyTooLarge } from '../../lib/http/refusal.ts';

import { jsonText, readJsonObject, scalarText } from '../encoding/json.ts';
import { MAX_PARAMS, type Param, aParameter, tooManyParams } from '../encoding/params.ts';

/** `{"A":[{"B":1}]}` becomes `A.0.B=1`. Numbers keep their digits; nulls and empty containers vanish. */
export function flattenJson(body: Buffer, maxBytes: number): Param[] {
  const text = jsonText(body);
  const params: Param[] = [];
  let length = 0;
  readJsonObject(text, (path, start, end) => {
    if (/[{[n]/.test(text.charAt(start))) return;
    const name = path.join('.');
    const value = scalarText(text.slice(start, end));
    // Every item repeats the names above it, so a small body can flatten into a vast one.
    length += name.length + value.length;
    if (length > maxBytes) throw bodyTooLarge(maxBytes);
    if (!name.isWellFormed() || !value.isWellFormed()) {
      throw badRequest(`${aParameter(name)} is not UTF-8 text`, 'Remove its unpaired \\u escape');
    }
    if (params.push([name, value]) > MAX_PARAMS) throw tooManyParams();
  });
  return params;
}
