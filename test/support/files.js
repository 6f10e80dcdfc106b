import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export function write(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  }
}

/** A folder with these files, which is removed when the test ends. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'countersign-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  write(folder, files);
  return folder;
}

/** Mounts or updates a Secret as the kubelet does: a new folder, and one rename of the `..data` link. */
export function mountSecret(folder, generation, files) {
  write(join(folder, `..${generation}`), files);
  symlinkSync(`..${generation}`, join(folder, '..data_tmp'));
  renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
  if (generation === 0) {
    for (const name of Object.keys(files)) symlinkSync(join('..data', name), join(folder, name));
  } else rmSync(join(folder, `..${generation - 1}`), { recursive: true });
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
