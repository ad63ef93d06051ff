-- A notebook's links work in a repository browser. Point them right for the site and the README.
local on_site = {
  ["CHANGELOG.md"] = "/changelog.qmd",
  ["CONTRIBUTING.md"] = "/contributing.qmd",
  ["LICENSE"] = "/LICENSE.txt",
}

function Link(link)
  local outside = link.target:match("^[./]*/([A-Z].*)")
  if quarto.doc.is_format("html") then
    link.target = on_site[outside] or link.target
  elseif link.classes:includes("entry") then
    return link.content
  elseif not link.target:match("^%a+:") and not link.target:match("^#") then
    link.target = outside or "nbs/" .. link.target
  end
  return link
end
