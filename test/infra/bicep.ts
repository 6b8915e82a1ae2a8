// A parser and a few name checks. Types and resource schemas are beyond it: only Bicep's compiler knows them.
import { createRequire } from 'node:module';
import { Language, Parser, type Node } from 'web-tree-sitter';

/** The built-in functions that the templates use. Any other call counts as a slip of the pen. */
const FUNCTIONS =
  `allowed batchSize cidrSubnet description empty environment guid maxLength maxValue minLength
  minValue replace resourceId split subscription subscriptionResourceId tenant union uniqueString`.split(
    /\s+/,
  );

await Parser.init();
const parser = new Parser().setLanguage(
  await Language.load(createRequire(import.meta.url).resolve('tree-sitter-bicep/tree-sitter-bicep.wasm')),
);

export const parse = (text: string): Node => parser.parse(text)!.rootNode;
const all = (node: Node, ...types: string[]) => node.descendantsOfType(types) as Node[];
const nameOf = (node: Node) => node.firstNamedChild!.text;
const declared = (root: Node, ...kinds: string[]) => all(root, ...kinds.map((kind) => `${kind}_declaration`));
const hasDefault = (parameter: Node) => parameter.children.some((child) => child!.type === '=');

export function parametersOf(root: Node): { all: string[]; required: string[] } {
  const parameters = declared(root, 'parameter');
  return {
    all: parameters.map(nameOf),
    required: parameters.filter((node) => !hasDefault(node)).map(nameOf),
  };
}

/** The text of the value of each property called `name`, wherever it stands. */
export function propertyValues(root: Node, name: string): string[] {
  return all(root, 'object_property')
    .filter((property) => nameOf(property) === name)
    .map((property) => property.lastNamedChild!.text);
}

function isReference(identifier: Node): boolean {
  const parent = identifier.parent!;
  if (parent.type === 'for_statement') return identifier.id !== parent.childForFieldName('initializer')?.id;
  return !(
    /_declaration$|^object_property$/.test(parent.type) && parent.firstNamedChild!.id === identifier.id
  );
}

function loopNamesAround(node: Node | null): string[] {
  if (!node) return [];
  const head = node.type === 'for_statement' ? node.firstNamedChild!.text : '';
  return [...(head.match(/\w+/g) ?? []), ...loopNamesAround(node.parent)];
}

function nameProblems(root: Node): string[] {
  const names = declared(root, 'parameter', 'variable', 'resource', 'module').map(nameOf);
  const references = all(root, 'identifier').filter(isReference);
  const isKnown = (node: Node) =>
    node.parent!.type === 'call_expression'
      ? FUNCTIONS.includes(node.text)
      : [...names, ...loopNamesAround(node)].includes(node.text);
  const unused = declared(root, 'parameter', 'variable')
    .map(nameOf)
    .filter((name) => !references.some((node) => node.text === name));
  return [
    ...references.filter((node) => !isKnown(node)).map((node) => `${node.text} is not defined`),
    ...names.filter((name, index) => names.indexOf(name) !== index).map((name) => `${name} is defined twice`),
    ...unused.map((name) => `${name} is not used`),
  ];
}

function moduleProblems(root: Node, module: Node, files: Record<string, string>): string[] {
  const file = all(module, 'string_content')[0].text;
  if (!(file in files)) return [`${file} does not exist`];
  const target = parse(files[file]);
  const { all: taken, required } = parametersOf(target);
  const params = all(module, 'object_property').find((property) => nameOf(property) === 'params');
  const given = (params?.lastNamedChild?.namedChildren ?? []).map((property) => nameOf(property!));
  const outputs = declared(target, 'output').map(nameOf);
  const read = all(root, 'member_expression')
    .filter((member) => nameOf(member) === `${nameOf(module)}.outputs`)
    .map((member) => member.lastNamedChild!.text);
  return [
    ...given.filter((name) => !taken.includes(name)).map((name) => `${file} takes no ${name}`),
    ...required.filter((name) => !given.includes(name)).map((name) => `${file} needs ${name}`),
    ...read.filter((name) => !outputs.includes(name)).map((name) => `${file} has no output ${name}`),
  ];
}

/** What is wrong in a set of templates, given as texts by file name. */
export function problemsIn(files: Record<string, string>): string[] {
  return Object.entries(files).flatMap(([file, text]) => {
    const root = parse(text);
    if (root.hasError) return [`${file}: syntax error`];
    const ofModules = declared(root, 'module').flatMap((module) => moduleProblems(root, module, files));
    return [...nameProblems(root), ...ofModules].map((problem) => `${file}: ${problem}`);
  });
}
