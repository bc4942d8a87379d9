// Converts tmux's state of a pane into escape sequences that give a terminal the same screen, scrollback and
// modes.

const FLAGS = {
  cursor_flag: '?25',
  insert_flag: '4',
  keypad_cursor_flag: '?1',
  wrap_flag: '?7',
  mouse_sgr_flag: '?1006',
} as const;
const MOUSE_FLAGS = { mouse_standard_flag: 1000, mouse_button_flag: 1002, mouse_all_flag: 1003 } as const;
const NUMBERS = [
  'alternate_on',
  'alternate_saved_x',
  'alternate_saved_y',
  'history_size',
  'cursor_x',
  'cursor_y',
  'scroll_region_upper',
  'scroll_region_lower',
  'origin_flag',
  'keypad_flag',
  ...Object.keys(FLAGS),
  ...Object.keys(MOUSE_FLAGS),
];
/**
 * Identifies the foreground program. Saved modes belong to one program, and are ignored once another is
 * running.
 */
const PROGRAM = '#{alternate_on}#{pane_current_command}';

/**
 * The commands go on one line, so that tmux reads no output from the pane between them. Each replies with at
 * least one line.
 */
export const SNAPSHOT_COMMANDS = [
  `display -p '${NUMBERS.map((name) => `#{${name}}`).join(',')}'`,
  `display -p '${PROGRAM} #{@modes}'`,
  `display -p '#{?#{==:#{pane_title},#{host}},,#{pane_title}}'`,
  `if -F '#{alternate_on}' 'capture-pane -peJ -S - -E -1' 'capture-pane -peJ -S -'`,
  'capture-pane -peJaq',
  'capture-pane -peN',
  'capture-pane -pPC',
].join(' ; ');

export const saveModesCommand = (sequences: string): string =>
  `set -gF @modes '${PROGRAM} ${Buffer.from(sequences).toString('hex')}'`;

const moveTo = (x: number, y: number): string => `\x1b[${y + 1};${x + 1}H`;
/**
 * Wraps text captured from tmux, which puts line-drawing characters between shift-out and shift-in. It
 * selects the line-drawing set as G1 first, and resets the character set and the colours afterwards.
 */
const plain = (text: string): string => `\x1b)0${text}\x0f\x1b)B\x1b[0m`;

/** Trims the spaces that tmux pads each line with, unless they have a background colour or are inverse. */
function* trimmed(lines: string[]): Generator<{ text: string; background: string }> {
  let background = '';
  let isInverse = false;
  for (const line of lines) {
    for (const [sequence, codes = ''] of line.matchAll(/\x1b\[([\d;:]*)m/g)) {
      if (/^(4[0-8]|10[0-7])\b/.test(codes)) background = sequence;
      else if (/^(0|49)\b/.test(codes)) background = '';
      if (/^\d(;|$)/.test(codes))
        isInverse = codes.split(';').includes('7') || (isInverse && codes[0] !== '0');
    }
    let end = line.length;
    while (!background && !isInverse && line[end - 1] === ' ') end--;
    yield { text: line.slice(0, end), background };
  }
}

/**
 * Writes lines so that long ones wrap as before. The background is reset around each line feed, which would
 * otherwise colour the whole new row.
 */
function flow(lines: string[]): string {
  const rows = [...trimmed(lines)];
  return plain(
    rows
      .map(({ text, background }, index) =>
        index === rows.length - 1 ? text : `${text}${background && '\x1b[49m'}\r\n${background}`,
      )
      .join(''),
  );
}

/**
 * Redraws the visible rows at exact positions, since tmux and the emulator may disagree on a character's
 * width.
 */
function place(lines: string[]): string {
  const rows = [...trimmed(lines)].map(({ text }, y) => `${moveTo(0, y)}\x1b[0X${text}`);
  const erased = lines.map((_, y) => `${moveTo(1, y)}\x1b[K`);
  return `\x1b[?7l${erased.join('')}${plain(rows.join(''))}`;
}

/** `answers` are the replies to `SNAPSHOT_COMMANDS`, decoded as Latin-1. */
export function restoreSequences(answers: string[][]): Buffer {
  const [
    [numbers = ''] = [],
    [modes = ''] = [],
    [title = ''] = [],
    history = [],
    behind = [],
    screen = [],
    [pending = ''] = [],
  ] = answers;
  const values = numbers.split(',');
  const value = (name: string): number => Number(values[NUMBERS.indexOf(name)]) || 0;
  const isAlternate = value('alternate_on') === 1;
  const normal = isAlternate
    ? `${value('history_size') > 0 ? `${flow(history)}\r\n` : ''}${flow(behind)}`
    : flow(history);
  const [, now, then, saved = ''] = modes.match(/^(\S+) (\S+) ([\da-f]*)$/) ?? [];
  const top = value('origin_flag') ? value('scroll_region_upper') : 0;
  const parts = [
    `\x18\x1bc${normal}`,
    isAlternate && `${moveTo(value('alternate_saved_x'), value('alternate_saved_y'))}\x1b[?1049h`,
    place(screen),
    `\x1b[${value('scroll_region_upper') + 1};${value('scroll_region_lower') + 1}r`,
    value('origin_flag') && '\x1b[?6h',
    moveTo(value('cursor_x'), value('cursor_y') - top),
    ...Object.entries(FLAGS).map(([name, mode]) => `\x1b[${mode}${value(name) ? 'h' : 'l'}`),
    ...Object.entries(MOUSE_FLAGS).map(([name, mode]) => value(name) && `\x1b[?${mode}h`),
    value('keypad_flag') && '\x1b=',
    now === then && Buffer.from(saved, 'hex').toString('latin1'),
    `\x1b]2;${title}\x07`,
    // The start of an escape sequence that the program had not finished writing.
    pending.replace(/\\([0-3][0-7]{2})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8))),
  ];
  return Buffer.from(parts.filter(Boolean).join(''), 'latin1');
}
