import { createCipheriv, createHash } from 'node:crypto';
import * as fs from 'node:fs';

export const MIB = 1024 * 1024;

const cipherFor = (seed) =>
  createCipheriv('aes-128-ctr', createHash('md5').update(String(seed)).digest(), Buffer.alloc(16));

/** Bytes that look random, and are the same for the same seed. */
export const noise = (length, seed = 0) => cipherFor(seed).update(Buffer.alloc(length));

export function writeNoise(path, length, seed = 0) {
  const cipher = cipherFor(seed);
  fs.writeFileSync(path, '');
  for (let left = length; left > 0; left -= 8 * MIB)
    fs.appendFileSync(path, cipher.update(Buffer.alloc(Math.min(left, 8 * MIB))));
  return path;
}

/** A seeded source of whole numbers below a bound. */
export function dice(seed) {
  const cipher = cipherFor(seed);
  return (bound) => cipher.update(Buffer.alloc(4)).readUInt32BE() % bound;
}

export function digest(path) {
  const hash = createHash('sha1');
  const descriptor = fs.openSync(path, 'r');
  const buffer = Buffer.allocUnsafe(Math.min(8 * MIB, fs.fstatSync(descriptor).size + 4096));
  for (let length = fs.readSync(descriptor, buffer); length > 0; length = fs.readSync(descriptor, buffer))
    hash.update(buffer.subarray(0, length));
  fs.closeSync(descriptor);
  return hash.digest('hex');
}

/** A server's helper removes its partial files when its link is lost, and may still be at it. */
function examine(path) {
  try {
    const stats = fs.lstatSync(path);
    if (stats.isSymbolicLink()) return { stats, content: `-> ${fs.readlinkSync(path, 'latin1')}` };
    return { stats, content: stats.isDirectory() ? 'folder' : digest(path) };
  } catch (error) {
    if (error.code === 'ENOENT' && String(path).endsWith('.sshdeck-part')) return undefined;
    throw error;
  }
}

/** Everything under a folder, by the exact bytes of its path: a file's digest, a link's target, or "folder". */
export function snapshot(root, withModes = false) {
  const found = {};
  const visit = (folder, prefix) => {
    for (const name of fs.readdirSync(folder, 'latin1')) {
      const path = Buffer.concat([folder, Buffer.from(`/${name}`, 'latin1')]);
      const { stats, content } = examine(path) ?? {};
      if (!stats) continue;
      found[prefix + name] = withModes ? `${(stats.mode & 0o7777).toString(8)} ${content}` : content;
      if (stats.isDirectory()) visit(path, `${prefix}${name}/`);
    }
  };
  visit(Buffer.from(root), '');
  return found;
}

/** A web server's log, which zlib shrinks to about a fifth. */
export function logText(bytes) {
  const roll = dice('log');
  const paths = ['items', 'users', 'orders', 'search', 'cart', 'images', 'reviews'];
  const lines = [];
  for (let length = 0, time = 1_700_000_000_000; length < bytes; time += roll(400)) {
    const request = `${roll(5) ? 'GET' : 'POST'} /api/${paths[roll(paths.length)]}/${roll(5000)}`;
    const line = `${new Date(time).toISOString()} INFO 198.51.100.${roll(250)} "${request} HTTP/1.1" 200 answered in ${roll(90)} ms\n`;
    lines.push(line);
    length += line.length;
  }
  return Buffer.from(lines.join('')).subarray(0, bytes);
}
