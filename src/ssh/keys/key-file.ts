import { statSync } from 'node:fs';
import { WireReader } from '../../net/wire';
import { readTextFile } from '../../storage/text-file';
import { userId } from '../../system/accounts';
import { isCertificate, keyFromBlob, type PublicKey, parsePublicKey } from './public-key';

/** What can be learnt from an identity file without its passphrase. */
export interface KeyFile {
  path: string;
  /** Absent if the file holds only a public key. */
  privateText?: string;
  /** Absent for a PEM key with no `.pub` beside it. */
  publicKey?: PublicKey;
  encrypted: boolean;
  /** The cipher of a key in OpenSSH's format. */
  cipher?: string;
  /** The file's mode lets other users access it, so ssh refuses to use it. */
  exposed: boolean;
}

export const exposedKeyMessage = (path: string): string =>
  `${path} can be read by others, so it is not used; run chmod 600 on it`;

function readHeader(text: string): { cipher: string; publicKey?: PublicKey } | undefined {
  const body = text.match(/BEGIN OPENSSH PRIVATE KEY-----([^-]*)/)?.[1];
  if (!body) return undefined;
  try {
    const reader = new WireReader(Buffer.from(body, 'base64').subarray('openssh-key-v1\0'.length));
    const cipher = reader.text();
    reader.bytes();
    reader.bytes();
    reader.uint32();
    return { cipher, publicKey: keyFromBlob(reader.bytes()) };
  } catch {
    return undefined;
  }
}

function readPublicKeyFile(path: string): PublicKey | undefined {
  return parsePublicKey(readTextFile(path)?.text ?? '');
}

/** Gives undefined where there is neither a file nor its `.pub`. */
export function readKeyFile(path: string): KeyFile | undefined {
  const text = readTextFile(path)?.text.replace(/\r\n/g, '\n').trim();
  const beside = readPublicKeyFile(`${path}.pub`);
  const publicOnly = text === undefined ? beside : parsePublicKey(text);
  if (publicOnly) return { path, publicKey: publicOnly, encrypted: false, exposed: false };
  if (text === undefined) return undefined;
  const header = readHeader(text);
  const stats = statSync(path);
  return {
    path,
    privateText: text,
    // Prefer the public key in the private file, unless the .pub holds a certificate, which ssh would offer.
    publicKey:
      header?.publicKey && !(beside && isCertificate(beside))
        ? { ...header.publicKey, comment: beside?.comment ?? '' }
        : beside,
    encrypted: header ? header.cipher !== 'none' : /ENCRYPTED|^Encryption: aes/m.test(text),
    cipher: header?.cipher,
    exposed: stats.uid === userId() && (stats.mode & 0o077) !== 0,
  };
}
