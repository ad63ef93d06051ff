-- Where the README differs from the site's first page.
if quarto.doc.is_format("html") then return {} end

function Div(div)
  return div.classes:includes("origin") and {} or div
end

function Image(image)
  return pandoc.Image(image.attributes["fig-alt"] or image.caption, image.src)
end

function Pandoc(document)
  document.blocks:insert(1, pandoc.Para(document.meta.description))
  return document
end
