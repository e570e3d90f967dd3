// Prints consent strings made by IAB's libraries, with the choices that went into each, as JSON.
import * as gpp from "@iabgpp/cmpapi";
import { GVL, TCModel, TCString } from "@iabtechlabtcf/core";

const subsets = (items) => items.reduce((all, item) => all.flatMap((some) => [some, [...some, item]]), [[]]);
const flags = (purposes) => Array.from({ length: 24 }, (_, at) => purposes.includes(at + 1));
const choices = subsets([1, 2, 3]).flatMap((consents) => subsets([2, 7]).map((others) => ({ consents, others })));

function tcString({ consents, others }) {
  const lists = { purposes: {}, specialPurposes: {}, features: {}, specialFeatures: {}, stacks: {}, vendors: {} };
  const versions = { gvlSpecificationVersion: 3, vendorListVersion: 1, tcfPolicyVersion: 4 };
  const model = new TCModel(new GVL({ ...lists, ...versions, lastUpdated: "2026-01-01T00:00:00Z" }));
  model.cmpId = 2;
  model.purposeConsents.set(consents);
  model.purposeLegitimateInterests.set(others);
  return TCString.encode(model);
}

function gppString(sections) {
  const model = new gpp.GppModel();
  for (const [name, fields] of Object.entries(sections)) {
    for (const [field, value] of Object.entries(fields)) model.setFieldValue(name, field, value);
  }
  return model.encode();
}

const usSections = [...gpp.Sections.SECTION_ID_NAME_MAP].filter(([id]) => id >= 7);

// Each field that takes a 1 is set alone, so that reading a neighbouring field would show.
function usVectors([id, name]) {
  const model = new gpp.GppModel();
  model.setFieldValue(name, "SaleOptOut", 2);
  return Object.entries(model.getSection(name))
    .filter(([field, value]) => value === 0 || field === "SaleOptOut" || field === "Gpc")
    .flatMap(([field]) => (field === "Gpc" ? [true, false] : [1, 2]).map((value) => ({ field, value })))
    .filter(({ field }) => !field.endsWith("SegmentType"))
    .map(({ field, value }) => ({ id, field, value, text: gppString({ [name]: { [field]: value } }) }));
}

function oneOptOutAmong(sections) {
  return sections.map(([id]) => ({
    id,
    ids: sections.map(([each]) => each),
    text: gppString(Object.fromEntries(sections.map(([each, name]) => [name, { SaleOptOut: each === id ? 1 : 2 }]))),
  }));
}

const withText = (encode) => choices.map((choice) => ({ ...choice, text: encode(choice) }));

console.log(
  JSON.stringify({
    tcf: withText(tcString),
    europe: withText(({ consents, others }) =>
      gppString({ tcfeuv2: { PurposeConsents: flags(consents), PurposeLegitimateInterests: flags(others) } }),
    ),
    canada: withText(({ consents, others }) =>
      gppString({ tcfcav1: { PurposesExpressConsent: flags(consents), PurposesImpliedConsent: flags(others) } }),
    ),
    us: usSections.flatMap(usVectors),
    several: [usSections, usSections.filter(([id]) => id % 3), usSections.filter(([id]) => id % 10 === 7)].flatMap(
      oneOptOutAmong,
    ),
  }),
);
