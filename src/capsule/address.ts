// Parses and formats the addresses of capsules, which are sites served over SSH. An address may look like a
// shell command, but it is only parsed and never given to a shell.

import { reason } from '../base/errors';
import { parsePort, splitHostPort } from '../net/endpoint';
import { AddressError, escapeWord, refuseSyntax, splitShellLine } from './shell-words';

const CAPSULE_USER = 'capsule';
const MAX_ADDRESS_LENGTH = 64 * 1024;
export const MAX_PARAMETERS = 100;

export interface Address {
  host: string;
  port?: number;
  /**
   * Any user other than `capsule` means an ordinary SSH service, which is reached with the user's own keys.
   */
  user: string;
  /** Empty for the front page. */
  command: string[];
  /** Sent on stdin, one on each line. */
  parameters: [name: string, value: string][];
  /** The content's type, from a trailing `# .ext` comment. */
  extension?: string;
}

export const isCapsule = ({ user }: Address): boolean => user === CAPSULE_USER;
export const isGemini = ({ command }: Address): boolean => command[0] === 'gemini';
export const isDownload = ({ command }: Address): boolean => command[0] === 'scp' && command[1] === '-f';

/** The path that the command is about, if it has one. */
export const pathOf = ({ command }: Address): string | undefined =>
  command.length > 1 ? command.at(-1) : undefined;

function parseAuthority(text: string, command: string[] = []): Address {
  const at = text.lastIndexOf('@');
  const { host, port } = splitHostPort(text.slice(at + 1));
  const user = at < 0 ? CAPSULE_USER : text.slice(0, at);
  // Allow only plain names, since the host becomes part of a key file's name, and may be put into the user's
  // ProxyCommand.
  if (!/^(?!\.|-)[\w.:-]{1,200}$/.test(host)) throw new AddressError(`"${host}" is not a host name`);
  if (!/^\w[\w.+-]{0,63}$/.test(user)) throw new AddressError(`"${user}" is not a user name`);
  return { host, port: port === undefined ? undefined : portFrom(port), user, command, parameters: [] };
}

function portFrom(text: string): number {
  try {
    return parsePort(text);
  } catch (error) {
    throw new AddressError(reason(error));
  }
}

function geminiCommand(path: string): string[] {
  const syntax = path.match(/[$`|;<>]/)?.[0];
  if (syntax) refuseSyntax(syntax);
  const escaped = path
    .replace(/#.*/, '')
    .replace(/[ \t"'\\]/g, (character) => `%${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
  return ['gemini', escaped.startsWith('/') ? escaped : `/${escaped}`];
}

function parseParameters(lines: string[], delimiter: string | undefined): Address['parameters'] {
  const end = lines.findIndex((line) => line.replace(/[ \t]*(#.*)?$/, '') === delimiter);
  if (delimiter && end < 0) throw new AddressError(`the here-document has no ${delimiter} line to end it`);
  if (lines.slice(end + 1).some((line) => !/^\s*(#.*)?$/.test(line)))
    throw new AddressError('an address is one command, and this has more');
  if (end > MAX_PARAMETERS) throw new AddressError(`there are over ${MAX_PARAMETERS} parameters`);
  return lines
    .slice(0, Math.max(0, end))
    .filter((line) => line.trim() !== '')
    .map((line) => {
      const text = line
        .trimStart()
        .replace(/\\([$`\\])|([$`])/g, (_, escaped, bare) => escaped ?? refuseSyntax(bare));
      const [name = '', ...value] = text.split(' ');
      return [name, value.join(' ')];
    });
}

function parseCommand(first: string, following: string[]): Address {
  const line = first.replace(
    /^((?:ssh|scp)(?:\s+-\w\s*\d*)*\s+)\$\(capsule\s+([^\s()]+)\s*\)/,
    `$1${CAPSULE_USER}@$2`,
  );
  const { words, delimiter, comment } = splitShellLine(line);
  const program = words.shift();
  let port: number | undefined;
  const takeOptions = (): void => {
    for (let option = words[0]; option?.startsWith('-'); option = words[0]) {
      words.shift();
      if (program === 'scp' && option === '-O') continue;
      if (!option.startsWith(program === 'scp' ? '-P' : '-p'))
        throw new AddressError(`the option ${option} is not allowed; only a port is`);
      port = portFrom(option.slice(2) || (words.shift() ?? ''));
    }
  };
  takeOptions();
  const target = words.shift() ?? '';
  // ssh reads options after the host too.
  takeOptions();
  const [, authority = '', path] = target.match(/^((?:[^@]*@)?(?:\[.*?\]|[^:]*)):(.+)$/) ?? [];
  if (program === 'scp' && (!path || words.length > 1))
    throw new AddressError('a download is written scp capsule@HOST:/FILE .');
  if (program === 'ssh' && path?.startsWith('/')) throw new AddressError(`"${target}" is not a host name`);
  const address =
    program === 'scp' ? parseAuthority(authority, ['scp', '-f', path ?? '']) : parseAuthority(target, words);
  const trailing = delimiter
    ? following.findLast((text) => text.trim() !== '')?.match(/#\s*(.*)/)?.[1]
    : undefined;
  const extension = (comment ?? trailing)?.match(/^\.[\w.+-]{1,30}/)?.[0];
  return {
    ...address,
    port: port ?? address.port,
    parameters: parseParameters(following, delimiter),
    extension,
  };
}

export const looksLikeCommand = (text: string): boolean => /^(ssh|scp)[ \t]/.test(text);

/** A link that is a command for another program. sshdeck shows it and copies it, and never runs it. */
export const isForeignCommand = (text: string): boolean =>
  /^(git|rsync)[ \t]/.test(text) && /@\S|:\/|\$\(capsule /.test(text);

/**
 * The text to copy for a link that is not to a capsule, or undefined if it is to one. A command is re-quoted,
 * so that pasting it can run only that one command.
 */
export function foreignText(link: string): string | undefined {
  if (isForeignCommand(link))
    return splitShellLine(link.replace(/\$\(capsule\s+([^\s()]+)\s*\)/, `${CAPSULE_USER}@$1`))
      .words.map(escapeWord)
      .join(' ');
  return foreignScheme(link) && link;
}

/** Accepts every form: an ssh or scp command, gemcap://, capsule@HOST:/PATH, or a bare HOST[:PORT]. */
export function parseAddress(text: string): Address {
  if (text.length > MAX_ADDRESS_LENGTH)
    throw new AddressError(`it is longer than ${MAX_ADDRESS_LENGTH} characters`);
  const [first = '', ...following] = text.trim().split(/\r?\n/);
  if (/[\0-\b\v-\x1f\x7f]/.test([first, ...following].join(' ')))
    throw new AddressError('it has a control character in it');
  if (looksLikeCommand(first)) return parseCommand(first, following);
  if (following.length > 0) throw new AddressError('only an ssh command can have several lines');
  const [, scheme, authority = '', path = ''] = first.match(/^([a-z][\w+.-]*):\/\/([^/?#]*)(.*)$/i) ?? [];
  if (scheme && scheme.toLowerCase() !== 'gemcap')
    throw new AddressError(`${scheme}: is not a capsule's scheme`);
  if (scheme) return parseAuthority(authority, geminiCommand(path));
  const [, host, rest] = first.match(/^([^/]*?):?(\/.*)$/) ?? [];
  return host && rest ? parseAuthority(host, geminiCommand(rest)) : parseAuthority(first);
}

/** Text that parses to the same address. */
export function formatAddress(address: Address): string {
  const { host, port, user, command, parameters, extension } = address;
  const bracketed = host.includes(':') ? `[${host}]` : host;
  const path = pathOf(address) ?? '';
  const isPlain = parameters.length === 0 && !extension;
  if (
    isPlain &&
    isCapsule(address) &&
    isGemini(address) &&
    command.length === 2 &&
    /^\/[^\s$`|;<>#"'\\]*$/.test(path)
  ) {
    return `gemcap://${bracketed}${port ? `:${port}` : ''}${path}`;
  }
  if (isPlain && isDownload(address) && command.length === 3 && path)
    return `scp ${port ? `-P ${port} ` : ''}${user}@${bracketed}:${escapeWord(path)} .`;
  const line = [
    'ssh',
    ...(port ? ['-p', port] : []),
    `${user}@${bracketed}`,
    ...command.map(escapeWord),
  ].join(' ');
  const type = extension ? ` # ${extension}` : '';
  if (parameters.length === 0) return line + type;
  const body = parameters.map(([name, value]) => `${name} ${value}`.replace(/[$`\\]/g, '\\$&'));
  let delimiter = 'EOF';
  while (body.some((text) => text.startsWith(delimiter))) delimiter += '_';
  return [`${line} <<${delimiter}${type}`, ...body, delimiter].join('\n');
}

/** The address on one line and without its parameters, for display and for saving. */
export const shortAddress = (address: Address): string => formatAddress({ ...address, parameters: [] });

/** The scheme of a link that is not to a capsule, such as `https`. */
function foreignScheme(link: string): string | undefined {
  const scheme = link.match(/^([a-z][a-z\d+.-]*):/i)?.[1]?.toLowerCase();
  return scheme === 'gemcap' ? undefined : scheme;
}

/** Resolves a link or a redirect against the address of its page. */
export function resolveLink(link: string, base: Address): Address {
  if (looksLikeCommand(link) || /^gemcap:|^[\w.+-]+@[^/]*(:\/|$)/i.test(link)) return parseAddress(link);
  if (link.startsWith('//')) return parseAddress(`gemcap:${link}`);
  if (isForeignCommand(link)) throw new AddressError('it is a command for another program');
  if (foreignScheme(link)) throw new AddressError(`${foreignScheme(link)}: is not a capsule's scheme`);
  const own = isDownload(base) ? undefined : pathOf(base);
  const { pathname, search } = new URL(
    link.replaceAll('\\', '%5c'),
    `gemcap://host/${own?.replace(/^\/+/, '') ?? ''}`,
  );
  const [, path = ''] = geminiCommand(pathname + search);
  const command = own === undefined ? ['gemini', path] : [...base.command.slice(0, -1), path];
  return { host: base.host, port: base.port, user: base.user, command, parameters: [] };
}

/** The request that answers a `gemini` prompt. */
export function withInput(address: Address, input: string): Address {
  const query = [...Buffer.from(input)].map((byte) =>
    /[\w.~-]/.test(String.fromCharCode(byte))
      ? String.fromCharCode(byte)
      : `%${byte.toString(16).padStart(2, '0')}`,
  );
  return {
    ...address,
    command: ['gemini', `${pathOf(address)?.replace(/\?.*/, '') ?? '/'}?${query.join('')}`],
    parameters: [],
  };
}
