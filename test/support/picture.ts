import xterm from '@xterm/headless';
import { unicode } from '../../src/ui/shell/unicode';

const [CELL_WIDTH, CELL_HEIGHT, MARGIN] = [9, 18, 12];
export const DARK = {
  background: '#1b1d23',
  text: '#d7dae0',
  hues: ['#1b1d23', '#e06c75', '#98c379', '#e5c07b', '#61afef', '#c678dd', '#56b6c2', '#d7dae0'],
};
export const LIGHT = {
  background: '#ffffff',
  text: '#24292f',
  hues: ['#24292f', '#cf222e', '#116329', '#9a6700', '#0550ae', '#8250df', '#1b7c83', '#ffffff'],
};

/** What a terminal shows, as an SVG picture. */
export async function pictureOf(terminal, palette = DARK) {
  const [cols, rows] = ['pane_width', 'pane_height'].map((name) => Number(terminal.ask(name)));
  const screen = new xterm.Terminal({ cols, rows, allowProposedApi: true, convertEol: true });
  screen.unicode.register(unicode);
  screen.unicode.activeVersion = unicode.version;
  await new Promise((done) => screen.write(terminal.styledScreen.replace(/\n$/, ''), done));
  const shapes = [];
  for (let y = 0; y < rows; y++) {
    const runs = [];
    for (let x = 0; x < cols; x++) {
      const cell = screen.buffer.active.getLine(y).getCell(x);
      const ink = cell.isFgPalette() ? palette.hues[cell.getFgColor() % 8] : palette.text;
      const [left, top] = [MARGIN + x * CELL_WIDTH, MARGIN + y * CELL_HEIGHT];
      const style = `fill="${cell.isInverse() ? palette.background : ink}"${cell.isBold() ? ' font-weight="bold"' : ''}${cell.isDim() ? ' opacity=".6"' : ''}`;
      if (cell.isInverse())
        shapes.push(`<path d="M${left} ${top}h${CELL_WIDTH + 0.5}v${CELL_HEIGHT}H${left}" fill="${ink}"/>`);
      const text = cell
        .getChars()
        .trim()
        .replace(/[<&]/, (character) => `&#${character.charCodeAt(0)};`);
      const last = runs.at(-1);
      if (text && last?.style === style && last.next === x && cell.getWidth() === 1)
        Object.assign(last, { text: last.text + text, next: x + 1 });
      else if (text) runs.push({ style, text, x, next: cell.getWidth() === 1 ? x + 1 : -1 });
    }
    for (const { style, text, x } of runs)
      shapes.push(
        `<text x="${MARGIN + x * CELL_WIDTH}" y="${MARGIN + y * CELL_HEIGHT + 14}" ${style}>${text}</text>`,
      );
  }
  const size = `width="${cols * CELL_WIDTH + 2 * MARGIN}" height="${rows * CELL_HEIGHT + 2 * MARGIN}"`;
  const font = 'font-family="DejaVu Sans Mono,Menlo,monospace" font-size="14.95"';
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} ${font}>\n<rect ${size} rx="8" fill="${palette.background}"/>\n${shapes.join('\n')}\n</svg>\n`;
}
