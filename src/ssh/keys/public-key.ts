import { createHash } from 'node:crypto';
import { WireReader } from '../../net/wire';

export interface PublicKey {
  /** As on the wire, such as `ssh-ed25519`. */
  type: string;
  blob: Buffer;
  comment: string;
}

/** How many fields follow the type in each kind of key that ssh2 can use. */
const PLAIN_TYPES = new Map([
  ['ssh-ed25519', 1],
  ['ssh-rsa', 2],
  ['ecdsa-sha2-nistp256', 2],
  ['ecdsa-sha2-nistp384', 2],
  ['ecdsa-sha2-nistp521', 2],
  ['ssh-dss', 4],
]);

/** Not a certificate, not held by a security key, and not of a type that is newer than sshdeck. */
export const isPlainKey = ({ type }: PublicKey): boolean => PLAIN_TYPES.has(type);
export const isCertificate = ({ type }: PublicKey): boolean => type.includes('-cert-');
export const isSecurityKey = ({ type }: PublicKey): boolean => type.startsWith('sk-');

/** Returns undefined for a truncated or malformed blob. A key of an unknown type is accepted. */
export function keyFromBlob(blob: Buffer, comment = ''): PublicKey | undefined {
  try {
    const reader = new WireReader(blob);
    const type = reader.text();
    const fields = PLAIN_TYPES.get(type);
    for (let field = 0; field < (fields ?? 0); field++) reader.bytes();
    const whole =
      fields === undefined ? /^[\w@.-]{1,64}$/.test(type) && reader.remaining > 0 : reader.remaining === 0;
    return whole ? { type, blob, comment } : undefined;
  } catch {
    return undefined;
  }
}

/** Reads `type base64 [comment]`. */
export function parsePublicKey(line: string): PublicKey | undefined {
  const [, type, base64, comment] = line.trim().match(/^(\S+)\s+([A-Za-z0-9+/]+={0,2})(?:\s+(.*))?$/) ?? [];
  const key = base64 ? keyFromBlob(Buffer.from(base64, 'base64'), comment) : undefined;
  // Like ssh, accept a signature algorithm such as rsa-sha2-512 in place of the key type.
  return key && type && [key.type, ...algorithmsOf(key)].includes(type) ? key : undefined;
}

export function formatPublicKey({ type, blob, comment }: PublicKey): string {
  return `${type} ${blob.toString('base64')} ${comment.replace(/\s+/g, ' ')}`.trimEnd();
}

export const sameKey = (a: PublicKey | undefined, b: PublicKey | undefined): boolean =>
  a !== undefined && b !== undefined && a.blob.equals(b.blob);

export function fingerprint({ blob }: Pick<PublicKey, 'blob'>): string {
  return `SHA256:${createHash('sha256').update(blob).digest('base64').replace(/=+$/, '')}`;
}

/** ED25519, ECDSA-SK, RSA-CERT… as ssh-keygen names them. */
export function typeName(key: PublicKey): string {
  const family = key.type.match(/(mldsa\d+-)?(ed25519|ecdsa|rsa|dss)/)?.[0].replace('dss', 'dsa') ?? key.type;
  return `${family}${isSecurityKey(key) ? '-sk' : ''}${isCertificate(key) ? '-cert' : ''}`.toUpperCase();
}

export function isRsaBelow(bits: number, { type, blob }: PublicKey): boolean {
  if (type !== 'ssh-rsa') return false;
  const reader = new WireReader(blob);
  reader.bytes();
  reader.bytes();
  return BigInt(`0x0${reader.bytes().toString('hex')}`).toString(2).length < bits;
}

/** The signature algorithms that go with a key. */
export function algorithmsOf({ type }: PublicKey): string[] {
  return type === 'ssh-rsa' ? ['rsa-sha2-512', 'rsa-sha2-256', 'ssh-rsa'] : [type];
}
