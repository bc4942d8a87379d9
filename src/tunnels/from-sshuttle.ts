import { parse } from 'node:path';
import { readTextFile, splitLines } from '../base/text-file';
import type { TunnelEntry } from './file';
import { parseNetwork } from './subnet/network';

const SHORT: Record<string, string> = { '-r': '--remote', '-x': '--exclude', '-N': '--auto-nets' };
/** Options that take a value, which is passed over along with them. */
const WITH_VALUE =
  /^(-[lseXt]|--(listen|ns-hosts|method|python|ssh-cmd|seed-hosts|subnets|exclude-from|pidfile|user|group|tmark|latency-buffer-size|wrap|remote-shell|cmd-delimiter))$/;

function isNetwork(text: string): boolean {
  try {
    return Boolean(parseNetwork(text));
  } catch {
    return false;
  }
}

/** Reads an argument file, as given to `sshuttle @FILE`: one argument a line. */
export function fromSshuttle(path: string): { entries: TunnelEntry[]; passedOver: string[] } {
  const words = splitLines(readTextFile(path)?.text ?? '')
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('#'))
    .flatMap((line) => line.match(/^(--[\w-]+|-\w)(?:=|\s+|(?<=^-[rx]))(.+)$/)?.slice(1) ?? line)
    .map((word) => word.replace(/^(["'])(.*)\1$/, '$2'));
  const entry: TunnelEntry = {
    name: parse(path).name.replace(/[\s*?[]/g, '-'),
    host: undefined,
    mode: 'subnet',
  };
  const [subnets, exclude, passedOver]: [string[], string[], string[]] = [[], [], []];
  const addNetwork = (list: string[], text: string): unknown =>
    isNetwork(text) ? list.push(text) : passedOver.push(`${path}: "${text}" is not a plain network`);
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const option = SHORT[word] ?? word;
    if (option === '--remote') {
      // A password in front of the host is never saved.
      const remote = words.shift() ?? '';
      entry.host = remote.replace(/^([^:@]*):.*@/, '$1@');
      if (entry.host !== remote) passedOver.push(`${path}: the password in --remote`);
    } else if (option === '--exclude') addNetwork(exclude, words.shift() ?? '');
    else if (option === '--dns') entry.dns = true;
    else if (option === '--auto-nets') entry.auto_nets = true;
    else if (option === '--to-ns') entry.dns_server = words.shift();
    else if (!option.startsWith('-')) addNetwork(subnets, option);
    else
      passedOver.push(
        `${path}: ${[option, ...(WITH_VALUE.test(option) ? words.splice(0, 1) : [])].join(' ')}`,
      );
  }
  if (subnets.length > 0) entry.subnets = subnets;
  if (exclude.length > 0) entry.exclude = exclude;
  return { entries: [entry], passedOver };
}
