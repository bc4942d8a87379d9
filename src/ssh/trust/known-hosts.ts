import { createHmac, randomBytes } from 'node:crypto';
import { appendFileSync, mkdirSync } from 'node:fs';
import { devNull } from 'node:os';
import { dirname } from 'node:path';
import { errorCode, reason, toError } from '../../base/errors';
import { matchesPatterns } from '../../base/wildcard';
import {
  EMPTY_FILE,
  encodeText,
  lineEnding,
  readTextFile,
  splitLines,
  type TextFile,
} from '../../storage/text-file';
import { formatPublicKey, type PublicKey, parsePublicKey } from '../keys/public-key';

export interface KnownKey {
  marker?: 'revoked' | 'cert-authority';
  key: PublicKey;
  file: string;
  line: number;
}

/**
 * NUL bytes are allowed, since a crash can leave them in the file. ssh reads each line up to its first NUL.
 */
export const readKnownHosts = (file: string): TextFile =>
  readTextFile(file, { allowsNul: true }) ?? EMPTY_FILE;

const hash = (name: string, salt: Buffer): string => createHmac('sha1', salt).update(name).digest('base64');

function namesMatch(names: string, name: string): boolean {
  const [, salt, digest] = names.match(/^\|1\|([^|]+)\|([^|]+)$/) ?? [];
  if (salt) return hash(name, Buffer.from(salt, 'base64')) === digest;
  return matchesPatterns(name, names.toLowerCase().split(','));
}

/** The entries for one name, which is `host` or `[host]:port`. Malformed lines are skipped. */
export function parseKnownKeys(text: string, name: string, file: string): KnownKey[] {
  return splitLines(text).flatMap((whole, index) => {
    const [line = ''] = whole.split('\0', 1);
    const [head, marker, names = ''] =
      line.trimStart().match(/^(?:@(revoked|cert-authority)\s+)?([^\s#@]\S*)/) ?? [];
    if (!head || !namesMatch(names, name)) return [];
    const key = parsePublicKey(line.trimStart().slice(head.length));
    return key ? [{ marker: marker as KnownKey['marker'], key, file, line: index + 1 }] : [];
  });
}

/**
 * Like ssh, skips a path that this user may not read or that is not a file. `unread` then holds the reason.
 */
export function readEachKnownHosts(files: string[]): { file: string; text: string; unread?: string }[] {
  return files.map((file) => {
    try {
      return { file, text: readKnownHosts(file).text };
    } catch (error) {
      if (!/^(EACCES|EPERM|EISDIR|ELOOP)$/.test(errorCode(toError(error).cause) ?? '')) throw error;
      return { file, text: '', unread: reason(error) };
    }
  });
}

export function knownHostsLine(name: string, key: PublicKey, hashed: boolean): string {
  const salt = randomBytes(20);
  const names = hashed ? `|1|${salt.toString('base64')}|${hash(name, salt)}` : name;
  return `${names} ${formatPublicKey({ ...key, comment: '' })}`;
}

/** Appends, as ssh does, so that two programs which record a key at the same time both succeed. */
export function appendKnownHost(file: string, line: string): void {
  if (file === devNull) return;
  const { text, encoding } = readKnownHosts(file);
  const newline = lineEnding(text);
  const added = `${/^$|[\r\n]$/.test(text) ? '' : newline}${line}${newline}`;
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  appendFileSync(file, encodeText({ text: added, encoding, byteOrderMark: false }), { mode: 0o600 });
}
