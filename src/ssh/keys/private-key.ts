import { createPrivateKey, type KeyObject, sign } from 'node:crypto';
import ssh2, { type ParsedKey } from 'ssh2';
import { WireWriter } from '../../net/wire';
import { keyFromBlob, type PublicKey } from './public-key';

export type PrivateKey = ParsedKey;

function integer(value: Buffer | string = ''): Buffer {
  const bytes = typeof value === 'string' ? Buffer.from(value, 'base64url') : value;
  const trimmed = bytes.subarray(Math.max(0, bytes.findIndex(Boolean)));
  return (trimmed[0] ?? 0) & 0x80 ? Buffer.concat([Buffer.of(0), trimmed]) : trimmed;
}

const pack = (fields: (Buffer | string)[]): Buffer =>
  fields.reduce<WireWriter>((writer, field) => writer.bytes(field), new WireWriter()).finish();

/** Encodes a key's public and private parts in the wire format of OpenSSH's key files and agent. */
export function encodeKeyPair(key: KeyObject): { publicPart: Buffer; privatePart: Buffer } {
  const jwk = key.export({ format: 'jwk' });
  const raw = (field = ''): Buffer => Buffer.from(field, 'base64url');
  if (jwk.kty === 'RSA') {
    return {
      publicPart: pack(['ssh-rsa', integer(jwk.e), integer(jwk.n)]),
      privatePart: pack(['ssh-rsa', ...[jwk.n, jwk.e, jwk.d, jwk.qi, jwk.p, jwk.q].map(integer)]),
    };
  }
  if (jwk.crv === 'Ed25519') {
    const shared = ['ssh-ed25519', raw(jwk.x)];
    return {
      publicPart: pack(shared),
      privatePart: pack([...shared, Buffer.concat([raw(jwk.d), raw(jwk.x)])]),
    };
  }
  const curve = `nistp${jwk.crv?.slice(2)}`;
  const shared = [`ecdsa-sha2-${curve}`, curve, Buffer.concat([Buffer.of(4), raw(jwk.x), raw(jwk.y)])];
  return { publicPart: pack(shared), privatePart: pack([...shared, integer(jwk.d)]) };
}

/** ssh2 does not read PKCS#8, so such a key is rewritten, in memory, in OpenSSH's own format. */
function toOpenSshFormat(key: KeyObject): string {
  const { publicPart, privatePart } = encodeKeyPair(key);
  const secret = new WireWriter().uint32(0).uint32(0).raw(privatePart).bytes('');
  for (let pad = 1; secret.finish().length % 8 !== 0; pad++) secret.byte(pad);
  const body = new WireWriter()
    .raw(Buffer.from('openssh-key-v1\0'))
    .raw(pack(['none', 'none', '']))
    .uint32(1)
    .raw(pack([publicPart, secret.finish()]))
    .finish();
  return `-----BEGIN OPENSSH PRIVATE KEY-----\n${body.toString('base64')}\n-----END OPENSSH PRIVATE KEY-----\n`;
}

/** Reads OpenSSH, PEM and PKCS#8 keys. Gives undefined for a wrong passphrase or a damaged key. */
export function parsePrivateKey(text: string, passphrase?: string): PrivateKey | undefined {
  try {
    const key = /BEGIN (ENCRYPTED )?PRIVATE KEY/.test(text)
      ? ssh2.utils.parseKey(toOpenSshFormat(createPrivateKey({ key: text, passphrase: passphrase ?? '' })))
      : ssh2.utils.parseKey(text, passphrase);
    return key instanceof Error || !key.isPrivateKey() ? undefined : key;
  } catch {
    return undefined;
  }
}

export function publicHalf(key: PrivateKey): PublicKey {
  return keyFromBlob(key.getPublicSSH(), key.comment) as PublicKey;
}

const HASHES: Record<string, string> = {
  'rsa-sha2-512': 'sha512',
  'rsa-sha2-256': 'sha256',
  'ssh-rsa': 'sha1',
  'ssh-dss': 'sha1',
  'ecdsa-sha2-nistp256': 'sha256',
  'ecdsa-sha2-nistp384': 'sha384',
  'ecdsa-sha2-nistp521': 'sha512',
};

/** Signs `data`, and returns the signature in SSH's wire format, as an agent would. */
export function signWith(key: PrivateKey, data: Buffer, algorithm: string): Buffer {
  const raw = sign(HASHES[algorithm], data, { key: key.getPrivatePEM(), dsaEncoding: 'ieee-p1363' });
  const halves = [raw.subarray(0, raw.length / 2), raw.subarray(raw.length / 2)];
  return pack([algorithm, algorithm.startsWith('ecdsa') ? pack(halves.map(integer)) : raw]);
}

export const KEY_TYPES = ['ed25519', 'ecdsa', 'rsa'] as const;
export type KeyType = (typeof KEY_TYPES)[number];

export interface NewKey {
  /** The key file's content. */
  text: string;
  publicKey: PublicKey;
}

export function generateKey(type: KeyType = 'ed25519', comment = '', passphrase = ''): NewKey {
  const options = passphrase ? { comment, passphrase, cipher: 'aes256-ctr', rounds: 16 } : { comment };
  const generate = () => {
    if (type === 'ed25519') return ssh2.utils.generateKeyPairSync(type, options);
    if (type === 'rsa') return ssh2.utils.generateKeyPairSync(type, { ...options, bits: 3072 });
    return ssh2.utils.generateKeyPairSync(type, { ...options, bits: 256 });
  };
  const { private: text, public: line } = generate();
  return {
    text,
    publicKey: keyFromBlob(Buffer.from(line.split(' ')[1] ?? '', 'base64'), comment) as PublicKey,
  };
}
