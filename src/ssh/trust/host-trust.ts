import { reason } from '../../base/errors';
import { shellQuote } from '../../base/text';
import { expandHome, fromSshPath } from '../../system/paths';
import type { Host } from '../config/host';
import type { Environment } from '../environment';
import { HostKeyError } from '../errors';
import {
  algorithmsOf,
  fingerprint,
  isPlainKey,
  isRsaBelow,
  type PublicKey,
  sameKey,
  typeName,
} from '../keys/public-key';
import type { Prompter } from '../prompter';
import {
  appendKnownHost,
  type KnownKey,
  knownHostsLine,
  parseKnownKeys,
  readEachKnownHosts,
} from './known-hosts';

/**
 * `tolerated` is a changed key under `StrictHostKeyChecking no`. As in ssh, the login goes on without
 * passwords or forwarding.
 */
export type HostKeyVerdict = 'known' | 'new' | 'tolerated';

const describe = (key: PublicKey): string => `${typeName(key)} ${fingerprint(key)}`;

export function knownHostsName({ options: { hostKeyAlias, hostName, port } }: Host): string {
  return hostKeyAlias ?? (port === 22 ? hostName.toLowerCase() : `[${hostName.toLowerCase()}]:${port}`);
}

export function changedKeyMessage(name: string, offered: string, { key, file, line }: KnownKey): string {
  return (
    `the host key has changed: the server offers ${offered}, but ${file} line ${line} has ${describe(key)}; ` +
    `if that is expected, run ssh-keygen -f ${shellQuote(file)} -R ${shellQuote(name)}`
  );
}

/** What the known-hosts files say about one host, and the decision on the key that it presents. */
export class HostTrust {
  /** The host's name as it is written in known_hosts. */
  readonly name: string;
  private readonly entries: KnownKey[];
  /** Entries for the name without a port. ssh falls back on them if `[host]:port` has none. */
  private readonly portless: KnownKey[];
  /** An error message for each known-hosts file that could not be read. */
  private readonly unread: string[];

  constructor(
    private readonly host: Host,
    { paths }: Environment,
  ) {
    const { hostKeyAlias, hostName, userKnownHostsFile, globalKnownHostsFile } = host.options;
    const files = readEachKnownHosts([
      ...userKnownHostsFile,
      ...globalKnownHostsFile.map((file) => expandHome(fromSshPath(file), paths.home)),
    ]);
    const entriesFor = (name: string): KnownKey[] =>
      files.flatMap(({ file, text }) => parseKnownKeys(text, name, file));
    const bare = hostKeyAlias ?? hostName.toLowerCase();
    this.name = knownHostsName(host);
    this.entries = entriesFor(this.name);
    this.portless = this.name === bare ? [] : entriesFor(bare);
    this.unread = files.flatMap(({ unread }) => unread ?? []);
  }

  /** Warns only for a host that seems new, since its key may be in one of the unreadable files. */
  warnOfUnreadFiles(prompter: Prompter): void {
    if (this.entries.some(({ marker }) => marker !== 'revoked')) return;
    for (const why of this.unread)
      prompter.tell({ kind: 'warning', host: this.host.name, text: `${why}; its host keys are not used` });
  }

  get needsOpenSsh(): string | undefined {
    const authority = [...this.entries, ...this.portless].find(({ marker }) => marker === 'cert-authority');
    if (authority) return `${authority.file} line ${authority.line} trusts a certificate authority`;
    if (this.doubtAboutAuthority) return this.doubtAboutAuthority;
    const [first] = this.recorded;
    if (!first || this.recorded.some(({ key }) => isPlainKey(key))) return undefined;
    return `${first.file} line ${first.line} has a key of type ${first.key.type}`;
  }

  /**
   * Describes a revoked key that might be the CA which signed this host's key, if there is one. known_hosts
   * does not say whether a revoked key is a CA, so only the host's certificate could tell.
   */
  private get doubtAboutAuthority(): string | undefined {
    const revoked = [...this.entries, ...this.portless].find(
      ({ marker, key }) => marker === 'revoked' && !this.recorded.some((entry) => sameKey(entry.key, key)),
    );
    return (
      revoked && `${revoked.file} line ${revoked.line} revokes a key that may be a certificate authority`
    );
  }

  /**
   * For a transport that cannot verify certificates. Throws if the server has one that a revoked CA may have
   * signed.
   */
  checkUnseenCertificate(offered: string[]): void {
    const doubt = offered.some((name) => name.includes('-cert-')) && this.doubtAboutAuthority;
    if (doubt)
      throw new HostKeyError(`the host has a certificate, and ${doubt}; only the system's ssh can tell`);
  }

  /**
   * Whether known_hosts has a key for this host of a type that we do not know. An older ssh skips such a line
   * and would treat the host as new, so it is run with strict host key checking.
   */
  get hasUnknownType(): boolean {
    return this.recorded.some(({ key }) => !isPlainKey(key));
  }

  get revokedKeys(): PublicKey[] {
    return [...this.entries, ...this.portless].flatMap(({ marker, key }) =>
      marker === 'revoked' ? key : [],
    );
  }

  private get recorded(): KnownKey[] {
    return this.entries.filter(({ marker }) => !marker);
  }

  /**
   * The algorithms of the recorded keys. Preferring them keeps a server with several keys from presenting one
   * that is not on record.
   */
  get knownAlgorithms(): string[] {
    return this.recorded.flatMap(({ key }) => algorithmsOf(key));
  }

  /** Rejects with `HostKeyError` unless the connection may go on. */
  async verifyKey(key: PublicKey, prompter: Prompter, signal: AbortSignal): Promise<HostKeyVerdict> {
    const { strictHostKeyChecking: strictness, requiredRSASize } = this.host.options;
    if (isRsaBelow(requiredRSASize, key)) {
      throw new HostKeyError(`the host's RSA key is shorter than ${requiredRSASize} bits`);
    }
    const matching = (entry: KnownKey): boolean => sameKey(entry.key, key);
    const revoked = [...this.entries, ...this.portless].find(
      (entry) => entry.marker === 'revoked' && matching(entry),
    );
    if (revoked) {
      throw new HostKeyError(
        `the host key ${describe(key)} is revoked in ${revoked.file} line ${revoked.line}`,
      );
    }
    const { recorded } = this;
    if (recorded.some(matching)) return 'known';
    const replaced = recorded.find((entry) => entry.key.type === key.type) ?? recorded[0];
    if (replaced) {
      const message = changedKeyMessage(this.name, describe(key), replaced);
      if (strictness !== 'no') throw new HostKeyError(message);
      prompter.tell({
        kind: 'warning',
        host: this.host.name,
        text: `${message}\nPasswords and forwarding are turned off.`,
      });
      return 'tolerated';
    }
    if (this.portless.some((entry) => !entry.marker && matching(entry))) return 'known';
    if (this.host.options.userKnownHostsFile.length === 0)
      throw new HostKeyError(`the host key ${describe(key)} is not known, and UserKnownHostsFile is none`);
    if (strictness === 'yes' || strictness === 'ask') await this.confirm(key, prompter, signal);
    return 'new';
  }

  /** Adds the key to known_hosts. Call this only once the server has proved that it holds the key. */
  record(key: PublicKey, prompter: Prompter): void {
    const [file] = this.host.options.userKnownHostsFile;
    try {
      if (file) appendKnownHost(file, knownHostsLine(this.name, key, this.host.options.hashKnownHosts));
    } catch (error) {
      prompter.tell({
        kind: 'warning',
        host: this.host.name,
        text: `The host key was not saved in ${file}: ${reason(error)}`,
      });
    }
  }

  private async confirm(key: PublicKey, prompter: Prompter, signal: AbortSignal): Promise<void> {
    const unknown = `the host key ${describe(key)} is not known`;
    if (this.host.options.strictHostKeyChecking === 'yes') {
      throw new HostKeyError(`${unknown}, and StrictHostKeyChecking is yes; add it to known_hosts`);
    }
    if (!prompter.interactive)
      throw new HostKeyError(`${unknown}; connect once from a terminal to accept it`);
    const answer = await prompter.ask(
      {
        kind: 'confirm',
        title: `New host key for ${this.host.name}`,
        details: [
          `${this.name} is not yet known. Its ${typeName(key)} key's fingerprint is`,
          fingerprint(key),
        ],
        prompt: 'Trust this key and connect?',
        fingerprint: fingerprint(key),
      },
      signal,
    );
    if (answer !== 'yes') throw new HostKeyError('the host key was not accepted');
  }
}
