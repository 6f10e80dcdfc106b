import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { write } from './write.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A folder with these files, which is removed when the test ends. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'countersign-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  write(folder, files);
  return folder;
}

/** The same text as people's editors save it. `comment` starts a comment, where the format has them. */
export function savedForms(text, comment) {
  const crlf = text.replaceAll('\n', '\r\n');
  const forms = {
    'a BOM': `\uFEFF${text}`,
    CRLF: crlf,
    'trailing blanks': `${text.replaceAll('\n', ' \t\n')}\n\n`,
    'UTF-16LE': Buffer.from(`\uFEFF${crlf}`, 'utf16le'),
    'UTF-16BE': Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
    'UTF-16 and no BOM': Buffer.from(text, 'utf16le'),
  };
  // The last character's second byte is a backslash.
  const gbk = Buffer.from('c3dcd4bfd55c', 'hex');
  if (comment) {
    forms['a GBK comment'] = Buffer.concat([Buffer.from(`${comment} `), gbk, Buffer.from(`\n${text}`)]);
  }
  return Object.entries(forms);
}
