// tmux 3.4, and no other version, prints a backslash before each dollar sign. To get the same text from every
// version, tmux is told to print `$` as `=D`, and `=` as `=E`.

/** A tmux format that prints a variable in the encoding that `unescapeText` reverses. */
export const escapedText = (variable: string): string => `#{s/=/=E/;s/[$]/=D/:${variable}}`;

export const unescapeText = (text: string): string => text.replaceAll('=D', '$').replaceAll('=E', '=');
