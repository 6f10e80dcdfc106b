// The requests that cost the most to read, each at `size` bytes.
const FORM = 'application/x-www-form-urlencoded';
const JSON_TYPE = 'application/json';

const filled = (start, unit, end) => (size) =>
  start + unit.repeat(Math.floor((size - start.length - end.length - 300) / Buffer.byteLength(unit))) + end;

/** One for each hundred bytes, in no order, with names that differ only at their ends. */
const members =
  (write, separator, bytesEach = 106) =>
  (size) => {
    const count = Math.floor(size / bytesEach);
    const nameOf = (n) => String((n * 7919) % count).padStart(bytesEach - 10, 'n');
    return Array.from({ length: count }, (_, n) => write(nameOf(n))).join(separator);
  };
const object = (inside) => (size) => `{${inside(size)}}`;

const FORMS = {
  'raw Chinese': filled('a=', '中', ''),
  escapes: filled('a=', '%E4%B8%AD', ''),
  'plain text': filled('a=', 'x', ''),
  'plus signs': (size) => filled('a=', '+', '')(size / 3),
  'one long name': filled('', '_', '=1'),
  'many fields': members((name) => `${name}=1`, '&'),
};
const OBJECTS = {
  'one string': filled('{"a":"', 'x', '"}'),
  escapes: filled('{"a":"', '\\"\\u4e2d', '"}'),
  blanks: filled('{', ' ', '}'),
  'many members': object(members((name) => `"${name}":1`, ',')),
  'short members': object(members((name) => `"${name}":{}`, ',', 43)),
  'deep and wide': (size) => `{"a":${'['.repeat(60)}${'1,'.repeat(size / 140)}1${']'.repeat(60)}}`,
  rubbish: filled('{"a":', '1 ', '}'),
};
const part = (headers) => `--b\r\n${headers}\r\n\r\nx\r\n`;
const MULTIPARTS = {
  'many parts': filled('', part('a'), '--b--'),
  'long part headers': filled('--b\r\n', '\\;', '\r\n\r\n--b--'),
  'line feeds': filled('--b\r\n', '\n--', '--b--'),
};
const SCANNED_FORMS = {
  blanks: filled('&', '+', ''),
  ampersands: filled('', '&', ''),
  'near misses': filled('', '&%41ction+', ''),
  'repeated actions': filled('', 'Action=Run&', ''),
};

const each = (upstream, path, type, kind, bodies) =>
  Object.entries(bodies).map(([name, body]) => ({
    name: `${upstream}, ${kind}: ${name}`,
    upstream,
    path,
    type,
    body,
  }));

export const HEAVY_INPUTS = [
  ...each('xg', '/v2/a', FORM, 'form', FORMS),
  ...each('v1', '/v2/index.php?Action=Run', FORM, 'form', FORMS),
  ...each('v1', '/?Action=Run', JSON_TYPE, 'JSON', OBJECTS),
  ...each('aes', '/a', JSON_TYPE, 'JSON', OBJECTS),
  ...each('tc3', '/?Action=Run', FORM, 'untyped JSON', OBJECTS),
  ...each('tc3', '/?Action=Run', 'multipart/form-data; boundary=b', 'multipart', MULTIPARTS),
  ...each('volc', '/?Action=Run', FORM, 'form', SCANNED_FORMS),
  ...each('tpns', '/a', FORM, 'untyped JSON', { escapes: OBJECTS.escapes }),
  ...each('device', '/a', FORM, 'untyped JSON', { escapes: OBJECTS.escapes }),
];
