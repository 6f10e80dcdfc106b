import { type Headers, mediaType, withHeaders } from '../../lib/http/headers.ts';
import { bodyTooLarge } from '../../lib/http/refusal.ts';
import {
  type Field,
  byName,
  findField,
  formLength,
  parseForm,
  withFields,
  writeForm,
} from '../encoding/form.ts';
import { findParam, givenTwice } from '../encoding/params.ts';
import { type Bytes, toText, writeBytes } from '../encoding/percent.ts';
import { FORM, mayBeForm, refuseCompressed, wrongType } from '../request/content-type.ts';
import type { BufferedRequest, RefusedRequest, RequestHead, Signed } from '../scheme.ts';

/** Room for what signing adds, besides the key id and token. */
const SIGNATURE_BYTES = 256;

export function formFields({ headers, body, reserve }: BufferedRequest, accepted: string): Field[] {
  if (body.length === 0) return [];
  if (!mayBeForm(headers)) throw wrongType(headers, accepted);
  refuseCompressed(headers);
  return parseForm(body, reserve);
}

export const queryFields = ({ query }: BufferedRequest): Field[] =>
  query === '' ? [] : parseForm(Buffer.from(query, 'latin1'));

/** How v1 and XG differ in signing their sorted parameters. */
export interface FormSignature {
  /** What the string to sign starts with. */
  readonly prefix: string;
  readonly separator: '' | '&';
  /** The name as it is signed, where that is not as it is sent. */
  readonly rename?: ((name: Bytes) => Bytes) | undefined;
  /** XG ends the string to sign with the secret. This stands for it in `countersign sign`. */
  readonly suffix?: string;
  readonly signatureOf: (stringToSign: Buffer) => Field;
}

/** A request whose parameters are signed, and go where the vendor reads them: in the query of a GET, the body of a POST. */
export class SignedForm {
  readonly #request: BufferedRequest;
  readonly #headers: Headers;
  readonly #fields: readonly Field[];
  readonly #length: number;

  constructor(request: BufferedRequest, headers: Headers, fields: Field[]) {
    const { method, maxBody, reserve } = request;
    this.#request = request;
    this.#headers = method === 'GET' ? headers : withHeaders(headers, { 'content-type': FORM });
    this.#length = formLength(fields);
    if (method !== 'GET' && this.#length > maxBody) throw bodyTooLarge(maxBody);
    reserve?.(this.#length);
    this.#fields = fields.sort(byName);
    const repeated = fields.find(([name], index) => name === fields[index + 1]?.[0])?.[0];
    if (repeated !== undefined) throw givenTwice(toText(repeated.slice(0, 1024)));
  }

  sign(
    added: readonly Field[],
    { prefix, separator, rename, suffix = '', signatureOf }: FormSignature,
  ): Signed {
    const { method, path } = this.#request;
    const fields = withFields(this.#fields, added);
    const writeStringToSign = (target: Buffer): Buffer => {
      let at = target.write(prefix, 'latin1');
      for (const [name, value] of fields) {
        if (at > prefix.length) at = writeBytes(separator, target, at);
        at = writeBytes(
          value,
          target,
          writeBytes('=', target, writeBytes(rename?.(name) ?? name, target, at)),
        );
      }
      return target.subarray(0, at);
    };
    // One buffer serves twice: the string to sign is never longer than the form that then replaces it.
    const buffer = Buffer.allocUnsafe(prefix.length + this.#length + formLength(added) + SIGNATURE_BYTES);
    const signature = signatureOf(writeStringToSign(buffer));
    const form = buffer.subarray(0, writeForm(fields.concat([signature]), buffer));
    return {
      target: method === 'GET' ? `${path}?${form.toString('latin1')}` : path,
      headers: this.#headers,
      body: method === 'GET' ? undefined : form,
      steps: () => ({ stringToSign: writeStringToSign(Buffer.alloc(buffer.length)).toString() + suffix }),
    };
  }
}

/** `keyIdInBody` for the schemes whose SDKs put the key id in a form. */
export function keyIdInForm(name: string) {
  return (head: RequestHead): ((body: Buffer) => string | undefined) | undefined =>
    head.method === 'POST' && mediaType(head.headers['content-type']) === FORM
      ? (body) => findField(body, name)
      : undefined;
}

/** Whether the query has this parameter, or the form, if that has been read. */
export function hasParam({ head, body }: RefusedRequest, name: string): boolean {
  if (!head) return false;
  const inForm = body && mayBeForm(head.headers) ? findField(body, name) : undefined;
  return (findParam(head.query, name) ?? inForm) !== undefined;
}
