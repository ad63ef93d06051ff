-- What the README needs, and a page of the site gets from its template.
if quarto.doc.is_format("html") then return {} end

function Image(image)
  return pandoc.Image(image.attributes["fig-alt"] or image.caption, image.src)
end

function Pandoc(document)
  document.blocks:insert(1, pandoc.Para(document.meta.description))
  return document
end
