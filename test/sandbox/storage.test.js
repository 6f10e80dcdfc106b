import { hash, randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TosClient } from '@volcengine/tos-sdk';
import COS from 'cos-nodejs-sdk-v5';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf, DUMMY, open, send } from './support.js';

const MB = 2 ** 20;
const KEY = "目录/a b+c&<d>*'.txt";

function fileOf(bytes) {
  const folder = mkdtempSync(join(tmpdir(), 'sandbox-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'upload'), bytes);
  return join(folder, 'upload');
}

describe('the COS SDK', () => {
  async function client() {
    const Domain = `127.0.0.1:${(await open()).port('tencent-cos')}`;
    const cos = new COS({ SecretId: DUMMY.id, SecretKey: DUMMY.secret, Protocol: 'http:', Domain });
    return (method, input) =>
      cos[method]({ Bucket: 'b-1250000000', Region: 'ap-beijing', Key: KEY, ...input });
  }

  test('writes, reads, lists and deletes', async () => {
    const cos = await client();
    const put = await cos('putObject', { Body: 'abcdef', Headers: { 'x-cos-meta-k': 'V' } });
    expect(put.ETag).toBe(`"${hash('md5', 'abcdef')}"`);
    await cos('putObjectAcl', { ACL: 'private' });
    expect(String((await cos('getObject')).Body)).toBe('abcdef');
    expect((await cos('headObject')).headers).toMatchObject({ 'content-length': '6', 'x-cos-meta-k': 'V' });
    expect((await cos('getBucket')).Contents).toMatchObject([{ Key: KEY, Size: '6' }]);
    expect((await cos('getBucket', { Delimiter: '/' })).CommonPrefixes).toEqual([{ Prefix: '目录/' }]);
    await cos('deleteObject');
    await expect(cos('getObject')).rejects.toMatchObject({ statusCode: 404, code: 'NoSuchKey' });
  });

  test('uploads in parts', async () => {
    const cos = await client();
    const bytes = randomBytes(2 * MB + 5);
    await cos('sliceUploadFile', { FilePath: fileOf(bytes), ChunkSize: MB });
    expect((await cos('getObject')).Body.equals(bytes)).toBe(true);
  });

  test('lists, checks and aborts an unfinished upload', async () => {
    const cos = await client();
    const { UploadId } = await cos('multipartInit');
    const { ETag } = await cos('multipartUpload', { UploadId, PartNumber: 1, Body: 'a' });
    expect((await cos('multipartList')).Upload).toMatchObject([{ Key: KEY, UploadId }]);
    expect((await cos('multipartListPart', { UploadId })).Part).toMatchObject([{ PartNumber: '1', ETag }]);
    const Parts = [{ PartNumber: 1, ETag: '"wrong"' }];
    await expect(cos('multipartComplete', { UploadId, Parts })).rejects.toMatchObject({
      code: 'InvalidPart',
    });
    await cos('multipartAbort', { UploadId });
    await expect(cos('multipartListPart', { UploadId })).rejects.toMatchObject({ code: 'NoSuchUpload' });
  });
});

describe('the TOS SDK', () => {
  async function client() {
    const port = (await open()).port('volcengine-tos');
    const tos = new TosClient({
      accessKeyId: DUMMY.id,
      accessKeySecret: DUMMY.secret,
      region: 'cn-beijing',
      bucket: 'bucket',
      endpoint: `127.0.0.1:${port}`,
      isCustomDomain: true,
      secure: false,
    });
    return { tos, port };
  }

  test('writes, reads, pages through a list and deletes', async () => {
    const { tos } = await client();
    for (const key of [KEY, 'a', 'b']) {
      await tos.putObject({ key, body: Buffer.from(key), meta: { k: 'x  y' } });
    }
    expect(String((await tos.getObjectV2({ key: KEY, dataType: 'buffer' })).data.content)).toBe(KEY);
    const first = (await tos.listObjectsType2({ maxKeys: 2 })).data;
    const rest = (await tos.listObjectsType2({ continuationToken: first.NextContinuationToken })).data;
    expect([first, rest].map(({ Contents }) => Contents.map(({ Key }) => Key))).toEqual([['a', 'b'], [KEY]]);
    await tos.deleteObject(KEY);
    // The SDK leaves a download's error body unread, so only other calls show a code.
    await expect(tos.getObjectV2({ key: KEY })).rejects.toMatchObject({ statusCode: 404 });
    await expect(tos.listParts({ key: KEY, uploadId: 'x' })).rejects.toMatchObject({ code: 'NoSuchUpload' });
  });

  test('uploads in parts', async () => {
    const { tos } = await client();
    const bytes = randomBytes(6 * MB);
    await tos.uploadFile({ key: KEY, file: fileOf(bytes), partSize: 5 * MB });
    expect((await tos.getObjectV2({ key: KEY, dataType: 'buffer' })).data.content.equals(bytes)).toBe(true);
    expect((await tos.listMultipartUploads()).data.Uploads).toEqual([]);
  });

  test('presigns a URL', async () => {
    const { tos, port } = await client();
    const url = new URL(tos.getPreSignedUrl({ key: 'a', isCustomDomain: true }));
    expect(codeOf(await send(port, { host: url.host, path: url.pathname + url.search }))).toBe('NoSuchKey');
  });
});

describe('the store', () => {
  async function bucket() {
    const port = (await open()).port('tencent-cos');
    return (method, Key, { headers, ...rest } = {}) => {
      const authorization = COS.getAuthorization({
        SecretId: DUMMY.id,
        SecretKey: DUMMY.secret,
        Method: method,
        Key,
      });
      return send(port, { method, path: `/${Key}`, headers: { authorization, ...headers }, ...rest });
    };
  }

  test.each([
    ['bytes=1-2', 206, 'bc'],
    ['bytes=4-99', 206, 'ef'],
    ['bytes=-2', 206, 'ef'],
    ['bytes=3-1', 200, 'abcdef'],
    ['bytes=6-', 416, expect.stringContaining('InvalidRange')],
  ])('answers %s with %i', async (range, status, text) => {
    const call = await bucket();
    await call('PUT', 'a', { body: 'abcdef' });
    expect(await call('GET', 'a', { headers: { range } })).toMatchObject({ status, text });
  });

  test('keeps hosts apart', async () => {
    const call = await bucket();
    await call('PUT', 'a', { body: 'x' });
    expect((await call('GET', 'a', { host: 'other.test' })).status).toBe(404);
  });

  test('evicts the oldest, and acknowledges what it cannot keep', async () => {
    const call = await bucket();
    const huge = Buffer.alloc(65 * MB);
    for (const key of ['old', 'new']) await call('PUT', key, { body: huge.subarray(0, 33 * MB) });
    expect((await call('PUT', 'huge', { body: huge })).text).toContain(hash('sha256', huge));
    const heads = await Promise.all(['old', 'new', 'huge'].map((key) => call('HEAD', key)));
    expect(heads.map(({ status }) => status)).toEqual([404, 200, 404]);
  });

  test('refuses a bad signature without waiting for the body', async () => {
    const call = await bucket();
    const headers = { authorization: 'x', 'content-length': MB, connection: 'close' };
    expect((await call('PUT', 'a', { headers })).status).toBe(403);
  });
});
