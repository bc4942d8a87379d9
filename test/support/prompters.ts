/** Gives each answer in turn, and keeps what it was asked and told. */
export function scripted(...answers) {
  const [asked, told] = [[], []];
  const ask = async (question) => asked.push(question) && answers.shift();
  return { interactive: true, asked, told, ask, tell: (notice) => told.push(notice) };
}

/** Answers each question with the next line, through SSH_ASKPASS, and notes what was asked in the file `asked`. */
export function answers(box, ...lines) {
  const text = lines.map((line) => `${line}\n`).join('');
  const [left, asked] = [box.write('left', text), box.write('asked', '')];
  box.write('answers', text);
  const script = `#!/bin/sh\necho "$1" >>${asked}\nhead -n 1 ${left} | grep '' && sed -i 1d ${left}\n`;
  Object.assign(box.env, { SSH_ASKPASS: box.write('askpass', script, 0o700), SSH_ASKPASS_REQUIRE: 'force' });
}
