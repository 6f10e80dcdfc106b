import { mediaType } from '../../lib/http/headers.ts';
import { badRequest } from '../../lib/http/refusal.ts';
import type { BufferedRequest } from '../scheme.ts';
import { FORM, refuseCompressed } from './content-type.ts';

const BLANKS = '(?:[+\\s]|%20|%0[9a-d])*';
/** `Action` in any letter case and with any letter escaped. Nothing is decoded, so a body of rubbish costs little. */
const FORM_FIELD = new RegExp(
  `(?:^|[&;])${BLANKS}(?:a|%[46]1)(?:c|%[46]3)(?:t|%[57]4)(?:i|%[46]9)(?:o|%[46]f)(?:n|%[46]e)${BLANKS}=([^&;]*)`,
  'gi',
);
const PART_NAME = /;\s*name\*?\s*=\s*(?:utf-8'')?(?:"\s*)?action\s*(?:[";]|$)/im;

function* formActions(text: string): Generator<string> {
  for (const [, value = ''] of text.matchAll(FORM_FIELD)) yield value;
}

function* multipartActions(text: string, contentType: string): Generator<string> {
  const [, quoted, bare] = /;\s*boundary\s*=\s*(?:"([^"]+)"|([^\s;]+))/i.exec(contentType) ?? [];
  const delimiter = `--${quoted ?? bare ?? ''}`;
  for (let start = text.indexOf(delimiter); start >= 0;) {
    const end = text.indexOf(`\n${delimiter}`, start + 1);
    const part = text.slice(start, end < 0 ? undefined : end);
    const blank = /\n\r?\n/.exec(part);
    if (blank && PART_NAME.test(part.slice(0, blank.index).replaceAll('\\', ''))) {
      yield part.slice(blank.index + blank[0].length).trim();
    }
    start = end;
  }
}

/** Many servers let a form's fields outrank the query, so an Action there has to be the one that is authorized. */
export function refuseOtherActionInBody(
  { headers, body }: BufferedRequest,
  action: string | undefined,
  sentType: string,
): void {
  const type = mediaType(sentType);
  const multipart = type === 'multipart/form-data';
  if (body.length === 0 || !(multipart || type === FORM || type === '')) return;
  refuseCompressed(headers);
  const text = body.toString('latin1');
  for (const inBody of multipart ? multipartActions(text, sentType) : formActions(text)) {
    if (inBody === action) continue;
    throw badRequest(
      "The body is a form with an Action field that is not the request's own action",
      'Name one action, outside the body; if the body is no form, say what it is in Content-Type',
    );
  }
}
