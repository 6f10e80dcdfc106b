import { badRequest, bodyTooLarge } from '../../lib/http/refusal.ts';
import { FIELD_COST, type Field } from '../encoding/form.ts';
import { readJsonObject } from '../encoding/json.ts';
import { MAX_PARAMS, aParameter, tooManyParams } from '../encoding/params.ts';
import { toUtf8Bytes } from '../encoding/percent.ts';
import type { BufferedRequest } from '../scheme.ts';

const NULL = 'n'.charCodeAt(0);

/** `{"A":[{"B":1}]}` becomes `A.0.B=1`. Numbers keep their digits; nulls and empty containers vanish. */
export function flattenJson({ body, maxBody, reserve }: BufferedRequest): Field[] {
  const fields: Field[] = [];
  /** The name so far at each level, for as long as the scanner is inside that member. */
  const names: string[] = [];
  let length = 0;
  readJsonObject(body, (json, start, end) => {
    const { depth } = json;
    if (!json.isContainer(start) && json.bytes[start] !== NULL) {
      for (let level = names.length; level < depth; level++) {
        names.push(`${level === 0 ? '' : `${names[level - 1] ?? ''}.`}${json.key(level)}`);
      }
      const [name = '', value] = [names[depth - 1], json.text(start, end)];
      // Every item repeats the names above it, so a small body can flatten into a vast one.
      length += name.length + value.length;
      if (length > maxBody) throw bodyTooLarge(maxBody);
      if (!name.isWellFormed() || !value.isWellFormed()) {
        throw badRequest(`${aParameter(name)} is not UTF-8 text`, 'Remove its unpaired \\u escape');
      }
      const field: Field = [toUtf8Bytes(name), toUtf8Bytes(value)];
      reserve?.(FIELD_COST + field[0].length + field[1].length);
      if (fields.push(field) > MAX_PARAMS) throw tooManyParams();
    }
    names.length = Math.min(names.length, Math.max(0, depth - 1));
  });
  return fields;
}
