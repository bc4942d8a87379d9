import { WireWriter } from '../net/wire';
import { describeTerminal } from '../system/console';

const CHARACTERS = {
  intr: 1,
  quit: 2,
  erase: 3,
  kill: 4,
  eof: 5,
  eol: 6,
  eol2: 7,
  start: 8,
  stop: 9,
  susp: 10,
  rprnt: 12,
  reprint: 12,
  werase: 13,
  lnext: 14,
};
const FLAGS = { ixon: 38, ixany: 39, ixoff: 40, imaxbel: 41, echoe: 54, echok: 55, echoctl: 60, echoke: 61 };
const IUTF8 = 42;
const DISABLED = 255;

function characterOf(text: string): number | undefined {
  if (text === '<undef>') return DISABLED;
  if (text.length === 1) return text.charCodeAt(0);
  return /^\^.$/.test(text) ? text.charCodeAt(1) ^ 0x40 : undefined;
}

/**
 * Encodes the terminal modes for a pty request (RFC 4254, section 8) from the output of GNU's or BSD's `stty
 * -a`.
 */
export function encodeModes(sttyOutput: string): Buffer {
  const modes = new WireWriter();
  const words = new Set(sttyOutput.split(/[\s;]+/));
  for (const [name, code] of Object.entries(CHARACTERS)) {
    const value = characterOf(sttyOutput.match(new RegExp(`(?:^|\\s)${name} = (\\S+);`))?.[1] ?? '');
    if (value !== undefined) modes.byte(code).uint32(value);
  }
  // While the deck is open the terminal is in raw mode. Its flags are then ours and not the user's, so they
  // are not sent. IUTF8 is sent as on in that case, since the deck's emulator always uses UTF-8.
  const isCooked = words.has('icanon');
  for (const [name, code] of isCooked ? Object.entries(FLAGS) : [])
    if (words.has(name) || words.has(`-${name}`)) modes.byte(code).uint32(Number(words.has(name)));
  return modes
    .byte(IUTF8)
    .uint32(Number(!isCooked || !words.has('-iutf8')))
    .byte(0)
    .finish();
}

let modes: Promise<Buffer> | undefined;

/** The encoded modes of the terminal that sshdeck runs in. */
export function terminalModes(): Promise<Buffer> {
  modes ??= describeTerminal().then(encodeModes);
  return modes;
}
