import { Failure } from '../../base/errors';
import { hasWildcard, matchesPatterns, matchesWildcard } from '../../base/wildcard';
import { type Option, withDefault, word } from './values';

export interface AlgorithmList {
  names: string[];
  /**
   * The user chose the order, so sshdeck must not move faster algorithms or known host key types to the
   * front.
   */
  ordered: boolean;
}

/** The algorithms of one kind: OpenSSH's defaults, and the others that it can be configured to use. */
interface Family {
  standard: string[];
  others: string[];
}

const names = (text: string): string[] =>
  text
    .trim()
    .replace(/@(?=\s|$)/g, '@openssh.com')
    .split(/\s+/);

export const CIPHERS: Family = {
  standard: names('chacha20-poly1305@ aes128-gcm@ aes256-gcm@ aes128-ctr aes192-ctr aes256-ctr'),
  others: names('3des-cbc aes128-cbc aes192-cbc aes256-cbc'),
};

export const MACS: Family = {
  standard: names(`umac-64-etm@ umac-128-etm@ hmac-sha2-256-etm@ hmac-sha2-512-etm@ hmac-sha1-etm@
    umac-64@ umac-128@ hmac-sha2-256 hmac-sha2-512 hmac-sha1`),
  others: names('hmac-sha1-96 hmac-md5 hmac-md5-96 hmac-sha1-96-etm@ hmac-md5-etm@ hmac-md5-96-etm@'),
};

export const KEY_EXCHANGES: Family = {
  standard: names(`mlkem768x25519-sha256 sntrup761x25519-sha512 sntrup761x25519-sha512@ curve25519-sha256
    curve25519-sha256@libssh.org ecdh-sha2-nistp256 ecdh-sha2-nistp384 ecdh-sha2-nistp521 diffie-hellman-group-exchange-sha256
    diffie-hellman-group16-sha512 diffie-hellman-group18-sha512 diffie-hellman-group14-sha256`),
  others: names('diffie-hellman-group1-sha1 diffie-hellman-group14-sha1 diffie-hellman-group-exchange-sha1'),
};

export const SIGNATURES: Family = {
  standard: names(`ssh-ed25519-cert-v01@ ecdsa-sha2-nistp256-cert-v01@ ecdsa-sha2-nistp384-cert-v01@
    ecdsa-sha2-nistp521-cert-v01@ sk-ssh-ed25519-cert-v01@ sk-ecdsa-sha2-nistp256-cert-v01@
    rsa-sha2-512-cert-v01@ rsa-sha2-256-cert-v01@ ssh-ed25519 ecdsa-sha2-nistp256 ecdsa-sha2-nistp384
    ecdsa-sha2-nistp521 sk-ssh-ed25519@ sk-ecdsa-sha2-nistp256@ rsa-sha2-512 rsa-sha2-256`),
  others: names('ssh-dss ssh-dss-cert-v01@ ssh-rsa ssh-rsa-cert-v01@'),
};

/**
 * An algorithm list option. The list replaces the defaults, unless it starts with `+` (append), `-` (remove)
 * or `^` (prepend).
 */
export function algorithms({ standard, others }: Family): Option<AlgorithmList> {
  const parse = (rest: string): AlgorithmList => {
    const [, operator, list = ''] = word(rest).match(/^([-+^]?)(.*)$/) ?? [];
    const patterns = list.split(',').filter(Boolean);
    if (patterns.length === 0) throw new Failure('the list is empty');
    if (operator === '-') {
      return { names: standard.filter((name) => !matchesPatterns(name, patterns)), ordered: false };
    }
    // A name that is unknown here is kept: the system's ssh may be newer and know it.
    const listed = patterns.flatMap((pattern) =>
      hasWildcard(pattern)
        ? [...standard, ...others].filter((name) => matchesWildcard(name, pattern))
        : pattern,
    );
    const all =
      operator === '+' ? [...standard, ...listed] : operator === '^' ? [...listed, ...standard] : listed;
    return { names: [...new Set(all)], ordered: operator !== '+' };
  };
  return withDefault<AlgorithmList>({ names: standard, ordered: false }, parse, (list) =>
    list.names.join(','),
  );
}
