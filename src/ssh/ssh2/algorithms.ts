import ssh2, { type Algorithms } from 'ssh2';
import type { AlgorithmList } from '../config/algorithms';
import type { Options } from '../config/options';
import { NeedsOpenSsh } from '../errors';

/**
 * Ciphers, fastest first. Node runs AES-GCM in hardware and in one pass, at several times the speed of the
 * others.
 */
const FASTEST = [
  'aes128-gcm@openssh.com',
  'aes256-gcm@openssh.com',
  'aes128-ctr',
  'aes192-ctr',
  'aes256-ctr',
];

function offer(
  option: string,
  { names, ordered }: AlgorithmList,
  supported: string[],
  preferred: string[] = [],
): string[] {
  const usable = names.filter((name) => supported.includes(name));
  if (usable.length === 0) throw new NeedsOpenSsh(`ssh2 has none of the ${option} that the config allows`);
  if (ordered) return usable;
  const first = preferred.filter((name) => usable.includes(name));
  return [...new Set([...first, ...usable])];
}

/** The algorithms that both the config allows and ssh2 supports. */
export function algorithmsFor(options: Options, knownHostKeys: string[]): Algorithms {
  const known = options.hostKeyAlgorithms.names.filter((name) => knownHostKeys.includes(name));
  const { supported } = ssh2;
  return {
    kex: offer('KexAlgorithms', options.kexAlgorithms, supported.kex),
    serverHostKey: offer('HostKeyAlgorithms', options.hostKeyAlgorithms, supported.serverHostKey, known),
    cipher: offer('Ciphers', options.ciphers, supported.cipher, FASTEST),
    hmac: offer('MACs', options.macs, supported.hmac),
    compress: options.compression ? ['zlib@openssh.com', 'zlib', 'none'] : ['none', 'zlib@openssh.com'],
  } as Algorithms;
}
